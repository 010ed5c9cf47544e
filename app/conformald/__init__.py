"""Full conformal prediction sets with duality-gap certificates."""
