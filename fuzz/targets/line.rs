#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| waygate::fuzz::line(input));
