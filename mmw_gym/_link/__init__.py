"""The link: beams, actions, observations, pilots and the symbol budget."""
