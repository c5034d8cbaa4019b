"""The update of the year effect u, which is added to every site's log rate x.

One move changes all of u, adds c to every site's θ1 and g to every trend, and so changes the sites'
mean path by δ_t = Δu_t + c + g × time. Each log rate follows by a share of that, a × δ_t, and the
site's own path takes up the rest. A share of 0 suits a large count, which pins x, and a share of 1
a small one. Between them lies the partial non-centring of Papaspiliopoulos, Roberts and Sköld
(2007); c and g are translations in the sense of Liu and Sabatti (2000).

`likelihood` says what the sites make of δ, as Gaussian observations. `smoother` joins those to the
law of u, so that u, c and g can be integrated out while u's parameters and shocks move, and then
be drawn. `update` accepts or refuses it all by what the Gaussian observations left out.
"""
