"""What comes of a run: derived quantities, histories, plots, ParaView files and stored runs."""
