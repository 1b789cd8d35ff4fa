"""The blocks of type `ExternalGreyBoxBlock`, whose equations are computed in Python."""
