* The cheapest mix of three foods with enough energy and protein, and not too much fat.
* The least cost is 13, with 4 units of oats, 2 of milk and 1 of beans.
NAME          DIET
ROWS
 N  COST
 G  ENERGY
 G  PROTEIN
 L  FAT
COLUMNS
    OATS      COST               1.0   ENERGY             4.0
    OATS      PROTEIN            1.0   FAT                1.0
    MILK      COST               2.5   ENERGY             2.0
    MILK      PROTEIN            2.0   FAT                2.0
    BEANS     COST               4.0   ENERGY             2.0
    BEANS     PROTEIN            4.0   FAT                0.5
RHS
    RHS       ENERGY            22.0   PROTEIN           12.0
    RHS       FAT               10.0
BOUNDS
 UP BND       OATS               4.0
ENDATA
