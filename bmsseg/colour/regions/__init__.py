"""From clusters to regions. Node 0 always stands for masked pixels, and has no neighbours."""
