"""Cells of any shape: lines, simplices and boxes, on periodic meshes too."""
