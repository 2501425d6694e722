"""Random fields with nothing cut off: right at the centroid of every cell of every level.

The centroids are *nodes*, in order from coarse to fine (`_nodes`). The first few are drawn
together, as Karhunen-Loeve modes and given any measurements (`_leading`). Each later node is
kriged from its nearest earlier ones, plus a normal residual (`_links`); this is Vecchia's
approximation, or sequential Gaussian simulation. Residuals too small to matter one by one share
their inputs with nodes far away, so the inputs do not grow with the cells (`_plan`).
"""
