# The default of `xedm run`.
cores: all
