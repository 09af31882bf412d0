"""What a policy for a network is measured against: simple rules, index policies and a lower bound.

`roster` lists the policies by name, with those of a model by itself. `schedulers` and `random_access` hold
the rules, and `sender` what they share. `optimal.lagrangian` relaxes the limit on channels to a price, and
the index policies come from the same price.
"""

from eh_aoi_env.support.moved import keep_importable

keep_importable(
    __name__,
    {
        "network_comparison": "baselines.system_comparison:NetworkComparison=SystemComparison",
        "stand_ins": "baselines.networks.sending_values",
        "price_search": "baselines.optimal.price_search",
        **dict.fromkeys(("bound", "priced_sensor"), "baselines.optimal.lagrangian"),
        "network_setting": "baselines.tuning",
        "readiness": "baselines.networks.sender",
        **dict.fromkeys(("ladders", "network_rules"), "baselines.networks.roster"),
        "pattern_search": "baselines.pattern_search",
        "rule_tuning": "baselines.search",
    },
)
