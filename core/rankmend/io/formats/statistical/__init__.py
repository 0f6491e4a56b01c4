"""The data files of Stata, SPSS and SAS. pyreadstat reads them.

Its writers lose storage types, notes, the names of label sets and SAS's special missing values. So a copy is made by
changing the bytes of its cells, for which each format's module finds the records.
"""
