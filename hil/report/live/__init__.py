"""The live page, which another process serves while a run goes on."""
