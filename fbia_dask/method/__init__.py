"""The mathematics: arrays in, arrays out.

"The paper" is Jia, Liang and the TEDDY Study Group, "Fast Bayesian Integrative Learning of Multiple
Gene Regulatory Networks for Type 1 Diabetes", whose sections and equations are cited by number.
"Ours" marks what this project adds. In shapes and formulas there are K conditions and p genes, and
n is a condition's effective number of samples. A gene's `name_rank` is its place in the order of
the names, which breaks ties so that the order of the input cannot matter.
"""
