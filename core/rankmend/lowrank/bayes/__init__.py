"""The default completion solver: variational Bayes matrix factorization with a noise distribution fitted to the data.

| Modules                                   | Job                                                      |
|-------------------------------------------|----------------------------------------------------------|
| model, posterior, side                    | The model's equations and data; what is learned          |
| phase, tuning                             | The one state of a fit; every constant                   |
| sweep                                     | One pass over the data                                   |
| prior, noise_distribution, line_noise     | What a sweep learns beside the factors                   |
| pattern                                   | What the choice of a line's cells says of it             |
| structure, rank_search                    | What a component is worth, and when to add or drop one   |
| schedule, newcomers                       | When to stop, and how the held-out cells come in         |
| trials, one_sided, joining                | What else to try                                         |
| solver                                    | The way in                                               |
"""
