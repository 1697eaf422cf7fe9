-- Which items are tied for the lowest stock?
SELECT min_all(item, stock) AS items FROM 'queries/data/widgets.csv';

-- The same, as rows.
FROM 'queries/data/widgets.csv' ORDER BY stock FETCH FIRST 1 ROW WITH TIES;
