"""From a pattern file to figures of merit, a verdict, element patterns and exports."""
