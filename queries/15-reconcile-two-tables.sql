-- Which remote rows have a key that is also local, followed by the local rows with no remote one?
SELECT *, 'remote' AS origin
FROM 'queries/data/remote.csv'
WHERE id IN (SELECT id FROM 'queries/data/local.csv')
UNION ALL
SELECT *, 'local' AS origin
FROM 'queries/data/local.csv'
WHERE NOT EXISTS (FROM 'queries/data/remote.csv' WHERE remote.id = local.id);
