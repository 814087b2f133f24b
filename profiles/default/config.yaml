# What the workflow needs wherever it runs. Snakemake finds this file beside the Snakefile.
force-use-threads: true # jobs go to xedm's worker processes, not to a new Snakemake each
scheduler: greedy # the CBC solver can be missing, or hang
scheduler-subsample: 64 # or its time grows with the square of the number of runs
keep-going: true # one bad recording does not stop the others
rerun-incomplete: true
nolock: true # xedm locks the results itself, in a way that a kill does not leave behind
