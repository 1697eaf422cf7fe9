-- Which items are tied for the lowest stock?
SELECT min_all(item, stock) AS items FROM 'queries/data/widgets.csv';

-- The same, as rows.
FROM min_all('queries/data/widgets.csv', stock);
