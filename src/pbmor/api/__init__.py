"""What users call. It takes their arguments, hands the work to the layers below, and tells them what went wrong."""
