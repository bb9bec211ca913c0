-- The names of a zone, in the order of preference. Browsers still give names that newer zone files leave out, and give
-- new ones that older files lack. Where a zone was split off another, both keep the same time today.
create or replace function pgbell.zone_synonyms(zone text) returns text[]
language sql immutable as $$
  select string_to_array(names, ' ') from unnest(array[
    'Africa/Asmara Africa/Asmera',
    'America/Argentina/Buenos_Aires America/Buenos_Aires',
    'America/Argentina/Catamarca America/Catamarca',
    'America/Argentina/Cordoba America/Cordoba',
    'America/Argentina/Jujuy America/Jujuy',
    'America/Argentina/Mendoza America/Mendoza',
    'America/Atikokan America/Coral_Harbour',
    'America/Denver America/Ciudad_Juarez',
    'America/Edmonton America/Yellowknife',
    'America/Indiana/Indianapolis America/Indianapolis',
    'America/Iqaluit America/Pangnirtung',
    'America/Kentucky/Louisville America/Louisville',
    'America/Nuuk America/Godthab',
    'America/Punta_Arenas America/Coyhaique',
    'America/Tijuana America/Santa_Isabel',
    'America/Toronto America/Montreal America/Nipigon America/Thunder_Bay',
    'America/Winnipeg America/Rainy_River',
    'Asia/Ho_Chi_Minh Asia/Saigon',
    'Asia/Kathmandu Asia/Katmandu',
    'Asia/Kolkata Asia/Calcutta',
    'Asia/Ulaanbaatar Asia/Choibalsan',
    'Asia/Yangon Asia/Rangoon',
    'Atlantic/Faroe Atlantic/Faeroe',
    'Australia/Hobart Australia/Currie',
    'Europe/Kyiv Europe/Kiev Europe/Uzhgorod Europe/Zaporozhye',
    'Pacific/Chuuk Pacific/Truk',
    'Pacific/Honolulu Pacific/Johnston',
    'Pacific/Kanton Pacific/Enderbury',
    'Pacific/Pohnpei Pacific/Ponape'
  ]) names
  where lower(zone) = any (string_to_array(lower(names), ' '))
$$;

create or replace function pgbell.is_known_zone(zone text) returns boolean
language plpgsql stable as $$
begin
  return timezone(zone, timestamp '2000-01-01') is not null;
exception when invalid_parameter_value then
  return false;
end $$;

-- The name under which this database knows the zone, or null.
create or replace function pgbell.known_zone(zone text) returns text
language plpgsql stable as $$
begin
  -- Postgres would read these names of zones as abbreviations, which have no summer time.
  zone := coalesce('{"CET": "Europe/Brussels", "MET": "Europe/Brussels", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}'::jsonb ->> upper(trim(zone)), zone);
  if pgbell.is_known_zone(zone) then
    return zone;
  end if;
  return (select name from unnest(pgbell.zone_synonyms(zone)) name where pgbell.is_known_zone(name) limit 1);
end $$;

-- Postgres reads `+05:30` and `UTC+5` as POSIX does, as west of Greenwich. This is the POSIX form of what they say, or
-- null for anything but an offset.
create or replace function pgbell.offset_as_posix(zone text) returns text
language sql immutable as $$
  select format('UTC%s%s:%s', case part[1] when '-' then '+' else '-' end, part[2], coalesce(part[3], '00'))
  from regexp_match(zone, '^ *(?:UTC?|GMT|Z)? *([+-]?)([01]?[0-9])(?::?([0-5][0-9]))?(?::00)? *$', 'i') part
  where part is not null
$$;

-- What to give Postgres as the recipient's zone.
create or replace function pgbell.zone_of(recipient pgbell.recipients) returns text
language sql stable as $$
  select coalesce(pgbell.offset_as_posix(recipient.timezone), pgbell.known_zone(recipient.timezone), recipient.timezone, 'UTC')
$$;

-- The trigger on recipients. Postgres takes any word with a number for a zone, so it refuses those that are neither a
-- plain offset, nor a real name, nor a POSIX zone with its rules for summer time. An abbreviation such as PST is refused too,
-- since it has no summer time. A stored one may stay.
create or replace function pgbell.check_zone() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  if new.timezone is distinct from old.timezone and (case
    when new.timezone ~ '[0-9]' then pgbell.offset_as_posix(new.timezone) is null
      and new.timezone !~* '^(Etc/GMT([+-]1?[0-9]|0)|EST5EDT|CST6CDT|MST7MDT|PST8PDT|[a-z<].*,.*,.*)$'
    when new.timezone !~* '/|^(UTC?|UCT|GMT|Z|ZULU|CET|MET|EET|WET)$' then
      exists (select from pg_timezone_abbrevs a where a.abbrev = upper(trim(new.timezone)))
  end) then
    raise invalid_parameter_value using message = format('%s is not a time zone.', to_json(new.timezone)),
      detail = 'timezone_invalid', hint = 'Give an IANA name, such as Asia/Kolkata, or an offset from UTC, such as +05:30.';
  end if;
  new.timezone := coalesce(pgbell.known_zone(new.timezone), new.timezone);
  return new;
end $$;
