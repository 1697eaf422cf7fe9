-- Who is the first person with each first name, a missing name included?
SELECT DISTINCT ON (first_name) * FROM 'queries/data/people.csv';
