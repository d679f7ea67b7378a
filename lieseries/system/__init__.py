"""What the other layers need from the machine: errors, threads, compilation, memory and files."""
