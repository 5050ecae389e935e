"""The storage SCP, which answers C-ECHO and C-STORE."""
