"""The machine: processes, threads, memory and files."""
