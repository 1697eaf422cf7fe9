-- How many people have each first and last name?
SELECT first_name, last_name, count(*) AS people
FROM 'queries/data/people.csv'
GROUP BY first_name, last_name;
