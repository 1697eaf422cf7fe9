-- Which types does each name have, one row for each name?
SELECT name, group_list(type) AS types
FROM (VALUES ('bolt', 'steel'), ('bolt', 'brass'), ('nut', 'steel'), ('bolt', 'nylon')) t(name, type)
GROUP BY name;
