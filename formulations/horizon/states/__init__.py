"""What a network is made of: the states that can be reached, and their costs and bans. The methods read this."""
