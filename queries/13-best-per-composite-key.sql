-- Who is the oldest student of each full name?
FROM max_by('queries/data/people.csv', age, per => (first_name, last_name));
