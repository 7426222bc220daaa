"""Maps in, alignment out: no ChimeraX, Qt, files or printing. Start reading at `pipeline`."""
