-- Which rows are duplicated on two columns?
FROM 'queries/data/people.csv'
QUALIFY count(*) OVER (PARTITION BY first_name, last_name) > 1;

-- Only the repeated keys.
SELECT duplicates({first: first_name, last: last_name}) AS names FROM 'queries/data/people.csv';
