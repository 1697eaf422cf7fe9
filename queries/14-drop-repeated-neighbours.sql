-- What is left of a log once repeated neighbours are dropped?
SELECT service, collapse(status) AS statuses, collapse(minute, status) AS since
FROM 'queries/data/log.csv'
GROUP BY service;

-- The same, as rows.
FROM collapse('queries/data/log.csv', status, per => service);
