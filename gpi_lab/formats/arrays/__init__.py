"""Files that hold a model as arrays of the user's own naming: `.npz`, MATLAB and JSON."""
