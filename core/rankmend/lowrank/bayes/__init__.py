"""The default completion solver: variational Bayes matrix factorization with a noise law fitted to the data.

| Modules                                   | Job                                                      |
|-------------------------------------------|----------------------------------------------------------|
| model, posterior, side                    | The model's equations and data; what is learned          |
| phase, tuning                             | The one state of a fit; every constant                   |
| sweep                                     | One pass over the data                                   |
| prior, noise_law, line_noise, stand_ins   | What a sweep learns beside the factors                   |
| pattern                                   | What the choice of a line's cells says of it             |
| structure, rank_search                    | What a component is worth, and when to add or drop one   |
| schedule, newcomers                       | When to stop, and how the held-out cells come in         |
| trials, one_sided                         | What else to try                                         |
| solver                                    | The way in                                               |
"""
