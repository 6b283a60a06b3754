"""What `pbmor run` shows: progress by study and stage, and the results at the end."""
