-- What are the least and greatest of several columns, in one pass?
SELECT
  min(stock) AS least_stock,
  max(stock) AS greatest_stock,
  min(price) AS least_price,
  max(price) AS greatest_price
FROM 'queries/data/widgets.csv';
