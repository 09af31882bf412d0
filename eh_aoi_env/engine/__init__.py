"""What plays the slot rule: an episode's weather, compiled lanes, rollouts, spaces, infos and rendering."""
