"""What format 2 of the log adds to schemes, bursts and blocks."""

BURSTS_2 = """
    INSERT INTO meta SELECT 'sequential', 'true' WHERE EXISTS (SELECT 1 FROM bursts WHERE complete);
    ALTER TABLE schemes ADD COLUMN clustered INTEGER;
    ALTER TABLE schemes ADD COLUMN duplex TEXT DEFAULT 'full';
    UPDATE schemes SET duplex = 'muted'
        WHERE EXISTS (SELECT 1 FROM meta WHERE key = 'kind' AND value = '"run"')
        AND EXISTS (SELECT 1 FROM meta WHERE key = 'experiment' AND value LIKE '%"duplex": "muted"%');
    ALTER TABLE schemes ADD COLUMN code TEXT;
    ALTER TABLE schemes ADD COLUMN role TEXT DEFAULT 'chosen';
    ALTER TABLE schemes ADD COLUMN power_db REAL;
    ALTER TABLE schemes ADD COLUMN clean_limit_db REAL;
    UPDATE schemes SET clean_limit_db = limit_db;
    ALTER TABLE schemes ADD COLUMN code_loss_db REAL;
    ALTER TABLE schemes ADD COLUMN beside_full INTEGER DEFAULT 0;
    ALTER TABLE schemes ADD COLUMN fading_db REAL DEFAULT 0;
    ALTER TABLE blocks ADD COLUMN interference_loss_db REAL;
    ALTER TABLE blocks ADD COLUMN echo_loss_db REAL;
    ALTER TABLE blocks ADD COLUMN self_interference_loss_db REAL;
    ALTER TABLE bursts ADD COLUMN nominal_db REAL;
    ALTER TABLE bursts ADD COLUMN limit_db REAL;
    UPDATE bursts SET nominal_db = power_db;
    DROP INDEX counted_once;
    CREATE UNIQUE INDEX counted_once ON bursts (scheme, nominal_db, number) WHERE complete;
    ALTER TABLE blocks ADD COLUMN burst_packet_errors_squared INTEGER;
    ALTER TABLE blocks ADD COLUMN burst_bit_errors_squared INTEGER;
    ALTER TABLE blocks ADD COLUMN failed_bursts INTEGER;
    CREATE TABLE probes (
        burst INTEGER REFERENCES bursts, tx TEXT, rx TEXT, snr_db REAL, snr_std_db REAL, cfo_hz REAL
    );
    CREATE INDEX probes_by_burst ON probes (burst);
"""
