"""One module for each file format. Each turns a file into a `Source`, and checks nothing else."""
