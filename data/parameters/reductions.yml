# Other values for the chapter on reductions: fluidq rerun reductions -f data/parameters/reductions.yml
model: two_sources
urgent: 0.75
noise: 0.25
loading: 0.3
reserve: 10
deadline: 20
paths: 500
seed: 2
