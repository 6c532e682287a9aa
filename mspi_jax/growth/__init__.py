"""The power-law process of a repairable system, whose expected failures by age t are M t^β."""
