"""What plays the slot rule: an episode's weather, compiled lanes, rollouts, spaces, infos and rendering."""

from eh_aoi_env.support.moved import keep_importable

keep_importable(__name__, {"settings": "engine.env_arguments"})
