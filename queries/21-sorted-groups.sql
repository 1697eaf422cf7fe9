-- What are each group's rows, sorted?
SELECT kind, group_list(item ORDER BY price DESC) AS dearest_first
FROM 'queries/data/widgets.csv'
GROUP BY kind;
