"""What a run leaves on disk, and what is made from it: its folder, its checks and the dossier."""
