"""Parts for agents that learn from reward, and the :class:`Agent` that is made of them."""
