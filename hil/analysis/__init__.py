"""From logs to answers, and other people's files in and out. Nothing here touches hardware."""
