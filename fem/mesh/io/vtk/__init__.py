"""VTK's two formats: the legacy one (.vtk) and XML (.vtu).

meshio fails on Gmsh's binary files, on text arrays and on recent versions, and of several pieces
it keeps only the last.
"""
