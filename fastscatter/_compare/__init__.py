"""`compare`: plan, summarise, infer and describe. Other calls share its result and its builder."""
