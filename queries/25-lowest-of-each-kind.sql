-- Which items of each kind have the lowest stock, ties included?
FROM min_all('queries/data/widgets.csv', stock, per => kind);

-- The same, with the lowest first.
FROM 'queries/data/widgets.csv' ORDER BY stock LIMIT 1 BY kind WITH TIES;
