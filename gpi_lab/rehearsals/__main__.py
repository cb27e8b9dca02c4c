"""Write the forecast again. Run this after adding a kernel, or changing one's arguments."""

from gpi_lab.rehearsals.recording import record, write

if __name__ == "__main__":
    write(record())
