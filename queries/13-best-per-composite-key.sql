-- Who is the oldest student of each full name?
SELECT max_by(student, age) AS oldest
FROM 'queries/data/people.csv' student
GROUP BY first_name, last_name;
