-- Which rows are duplicated on two columns?
FROM duplicates('queries/data/people.csv', first_name, last_name);

-- Only the repeated keys.
SELECT duplicates({first: first_name, last: last_name}) AS names FROM 'queries/data/people.csv';
