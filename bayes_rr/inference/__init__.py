"""From a problem to a posterior or a maximum."""
