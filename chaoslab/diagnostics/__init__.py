"""One file for each swept diagnostic: arguments in, Dataset out."""
