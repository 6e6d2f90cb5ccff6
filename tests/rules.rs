//! What rule files mean, through the library. Each row pairs a hit with its nearest miss.

mod support;

use support::{access, load, try_load};
use waygate::Access::{Allow, Block, Exclude, Withhold};

/// The URLs before the `|` are refused by the file; those after it are not.
fn assert_edges(name: &str, text: &str, urls: &str) {
    let rules = load(name, text);
    let (hits, misses) = urls.split_once('|').unwrap();
    for (urls, is_hit) in [(hits, true), (misses, false)] {
        for url in urls.split_whitespace() {
            assert_eq!(access(&rules, url, "2014") != Allow, is_hit, "{text} on {url}");
        }
    }
}

#[test]
fn yaml_selectors() {
    for (selector, urls) in [
        (
            "domain: a.test",
            "a.test www.a.test x.y.a.test/p http://a.test:81/ | aa.test a-b.test a.test.org",
        ),
        ("domain: '*.A.Test'", "a.test b.a.test | ba.test"),
        ("domain: https://a.test/", "a.test/x | b.test"),
        ("domain: www.a.test", "a.test www2.a.test x.www.a.test | news.a.test"),
        ("domain: www1234.test", "www1234.test www5678.test | a.test"),
        ("domain: faß.test", "fass.test faß.test | xn--fa-hia.test"),
        ("domain: 192.0.2.1", "192.0.2.1 http://3221225985/ | 192.0.2.10"),
        ("domain: '[2001:db8::1]'", "http://[2001:db8::1]:81/ | http://[2001:db8::10]/"),
        (
            "under: a.test/doc/",
            "a.test/doc a.test/doc/x a.test/DOC?x | a.test/docs a.test/doc.pdf b.a.test/doc",
        ),
        ("under: a.test", "a.test a.test/x | b.a.test http://a.test:81/"),
        ("under: 'a.test:81/x'", "http://a.test:81/x/y | a.test/x"),
        ("url: 'a.test/p?b=2&a=1'", "https://a.test/p?a=1&b=2#x | a.test/p?a=1 a.test/p"),
        ("url: [a.test/1, a.test/2]", "a.test/1 a.test/2 | a.test/12"),
        ("surt: 'test,a)/do'", "a.test/do a.test/documents | a.test/d"),
        ("surt: 'test,a,'", "b.a.test | a.test"),
        ("surt: 'TEST,a,www)/É'", "a.test/É | a.test/e"),
        ("surt: 'urn:x'", "urn:x:1 | urn:y"),
        ("surt: '*'", "a.test urn:x |"),
        (
            "url: a.test/p",
            "screenshot:http://a.test/p urn:embeds:https://a.test/p youtube-dl:http://a.test/p \
             metadata://a.test/p a.test/p?__wb_method=POST&q=1 | screenshot:http://a.test/q b.test/?u=http://a.test/p",
        ),
    ] {
        assert_edges("r.yaml", &format!("rules: [{{{selector}, access: block}}]"), urls);
    }
}

#[test]
fn txt_lists_match_by_token() {
    for (line, urls) in [
        ("a.test", "a.test b.a.test http://a.test:81/x | aa.test"),
        ("http://www.a.test/", "a.test b.a.test | ab.test"),
        ("a.test/Doc/ ", "a.test/doc a.test/doc/x a.test/doc?x | a.test/docs b.a.test/doc"),
        ("a.test/a b.pdf", "a.test/a%20b.pdf | a.test/a"),
        ("a.test/p?x=1", "a.test/p?x=1 | a.test/p?x=12 a.test/p"),
        ("a.test/p  # asked for in May", "a.test/p | a.test/q"),
        ("a.test/p*", "a.test/pq | a.test/q"),
        ("*.a.test", "b.a.test a.test | b.test"),
        ("+(test,a,", "a.test b.a.test | ab.test"),
        ("http://(test,a,www,)/p", "a.test/p a.test/p/q | a.test/q"),
        ("test,a)/p", "a.test/p | a.test/q"),
        ("# a.test", "| a.test"),
    ] {
        assert_edges("r.txt", line, urls);
    }
    assert_eq!(access(&load("r.txt", "a.test"), "a.test", "2014"), Withhold);
}

#[test]
fn aclj_keys_are_raw_prefixes() {
    for (key, urls) in [
        ("test,a)/", "a.test a.test/x | b.a.test http://a.test:81/"),
        ("test,a)/doc", "a.test/doc/ a.test/documents | a.test/do"),
        ("test,a)/doc###", "a.test/doc/ | a.test/doc/x a.test/doc?x"),
        ("test,a", "a.test a-shop.test | b.test"),
        ("*,", "a.test zz.zz urn:x |"),
        ("test,a,www)/Doc", "a.test/doc | a.test/x"),
    ] {
        assert_edges("r.aclj", &format!(r#"{key} - {{"access": "block"}}"#), urls);
    }
}

#[test]
fn aclj_dates_are_exclusive_and_fall_through_to_the_next_rule() {
    let rules = load(
        "r.aclj",
        r#"
test,a)/ - {"access": "exclude"}
test,a)/early - {"access": "allow", "before": "2010"}
test,a)/window - {"access": "block", "after": "20140101000000", "before": 20160101000000}
test,a)/young - {"access": "allow_ignore_embargo", "newer": {"years": 1, "months": 6}}
test,a)/staff - {"access": "allow", "user": "staff"}
"#,
    );
    for (path, time, want) in [
        ("early", "2010-12-31T23:59:58", Allow),
        ("early", "2010-12-31T23:59:59", Exclude),
        ("window", "2014-01-01T00:00:00", Exclude),
        ("window", "2014-01-01T00:00:01", Block),
        ("window", "2015-12-31T23:59:59", Block),
        ("window", "2016-01-01T00:00:00", Exclude),
        ("young", "2028-07-01T00:00:01", Allow),
        ("young", "2028-07-01T00:00:00", Exclude),
        ("staff", "2014", Exclude),
    ] {
        assert_eq!(access(&rules, &format!("a.test/{path}"), time), want, "{path} at {time}");
    }
}

#[test]
fn captured_windows_include_both_ends() {
    let rules = load(
        "r.yaml",
        "rules: [{domain: a.test, access: block, captured: {from: 2011, to: 2013-06}}]",
    );
    for (time, want) in [
        ("2010-12-31T23:59:59", Allow),
        ("2011-01-01T00:00:00", Block),
        ("2013-06-30T23:59:59", Block),
        ("2013-07-01T00:00:00", Allow),
    ] {
        assert_eq!(access(&rules, "a.test", time), want, "{time}");
    }
}

#[test]
fn the_most_specific_rule_wins_in_either_order() {
    for (case, winner, loser, want) in [
        (
            "exact over prefix",
            "url: a.test/p, access: allow",
            "surt: 'test,a)/p', access: exclude",
            Allow,
        ),
        ("longer prefix", "under: a.test, access: allow", "domain: a.test, access: exclude", Allow),
        (
            "names the viewer",
            "url: a.test/p, access: allow, who: [192.0.2.0/24]",
            "url: a.test/p, access: exclude, captured: 2014",
            Allow,
        ),
        (
            "conditional",
            "url: a.test/p, access: block, captured: 2014",
            "url: a.test/p, access: exclude, who: [anyone]",
            Block,
        ),
        ("stricter", "url: a.test/p, access: withhold", "url: a.test/p, access: block", Withhold),
        (
            "skipped by who",
            "domain: a.test, access: block",
            "url: a.test/p, access: allow, who: [authenticated]",
            Block,
        ),
        (
            "skipped by except",
            "domain: a.test, access: block",
            "url: a.test/p, access: allow, except: [192.0.2.7]",
            Block,
        ),
    ] {
        for (first, second) in [(winner, loser), (loser, winner)] {
            let rules = load("r.yaml", format!("rules: [{{{first}}}, {{{second}}}]"));
            assert_eq!(access(&rules, "a.test/p", "2014"), want, "{case}");
        }
    }
}

#[test]
fn a_derived_record_follows_an_allowed_page_out_of_a_wider_refusal() {
    let rules = load(
        "r.yaml",
        "rules: [{surt: '*', access: exclude}, {url: a.test/p, access: allow}, {surt: 'urn:text', access: block}]",
    );
    for (url, want) in [
        ("urn:thumbnail:http://a.test/p", Allow),
        ("a.test/p?__wb_method=post&q=1", Allow),
        ("urn:text:http://a.test/p", Block),
        ("urn:thumbnail:http://a.test/q", Exclude),
    ] {
        assert_eq!(access(&rules, url, "2014"), want, "{url}");
    }
}

#[test]
fn files_mean_the_same_however_they_were_saved() {
    for (name, clean) in [
        ("r.yaml", "rules:\n  - url: bücher.test/é\n    access: withhold\n"),
        ("r.TXT", "a.test\nbücher.test/é\n"),
        (
            "r.aclj",
            "test,xn--bcher-kva)/%c3%a9 - {\"access\": \"withhold\", \"url\": \"bücher.test/é\"}\n",
        ),
    ] {
        let utf16 = |bytes: fn(u16) -> [u8; 2], mark: &str| {
            format!("{mark}{clean}").encode_utf16().flat_map(bytes).collect()
        };
        for (form, bytes) in [
            ("byte-order mark", format!("\u{feff}{clean}").into_bytes()),
            ("CRLF", clean.replace('\n', " \r\n").into_bytes()),
            ("CR", clean.replace('\n', "\r").into_bytes()),
            ("no last line end", clean.trim_end().into()),
            ("UTF-16LE", utf16(u16::to_le_bytes, "\u{feff}")),
            ("UTF-16BE", utf16(u16::to_be_bytes, "\u{feff}")),
            ("UTF-16LE unmarked", utf16(u16::to_le_bytes, "")),
            ("Windows-1252", clean.chars().map(|c| c as u8).collect()),
        ] {
            let rules = load(name, bytes);
            let got = ["bücher.test/é", "bücher.test/e"].map(|url| access(&rules, url, "2014"));
            assert_eq!(got, [Withhold, Allow], "{name} with {form}");
        }
    }
}

#[test]
fn what_could_silently_lift_a_rule_is_an_error() {
    let bomb: String =
        (1..12).map(|n| format!("k{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9))).collect();
    for (name, text, want) in [
        (
            "r.yaml",
            "rules:\n- url: a.test\n  access: block\n  url: b.test",
            ":4: `url` is given twice",
        ),
        (
            "r.yaml",
            "rules:\n- url: a.test\n  domain: b.test\n  access: block",
            ":2: the rule has both `domain` and `url`",
        ),
        ("r.yaml", "rules: []\n---\nrules: []", ":3: a second YAML document"),
        ("r.yaml", "- {url: a.test, access: block}", ":1: the list of rules has no heading"),
        ("r.yaml", "rules: {url: a.test, access: block}", ":1: `rules` is not a list"),
        ("r.yaml", "rules: [{url: [], access: block}]", "`url` has no value"),
        ("r.yaml", "rules: [{url: 'a.test/*', access: block}]", "has a wildcard"),
        ("r.yaml", "rules: [{surt: a.test/x, access: block}]", "is not a SURT"),
        ("r.yaml", "rules: [{domain: 'a.test, b.test', access: block}]", "is not a URL"),
        (
            "r.yaml",
            "rules: [{url: a.test, access: allow, captured: {}}]",
            "the window has no dates",
        ),
        (
            "r.yaml",
            "rules: [{url: a.test, access: block, captured: {from: 2014, to: 2012}}]",
            "`from` is later than `to`",
        ),
        ("r.yaml", "rules: [{url: a.test, access: allow, who: [!staff x]}]", "starts a YAML tag"),
        ("r.yaml", "rules:\n\t- url: a.test", ":2: not valid YAML"),
        ("r.yaml", &"[".repeat(100), "nested more than 32 deep"),
        ("r.yaml", &format!("k0: &a0 x\n{bomb}"), "aliases stand for over"),
        ("r.aclj", r#"test,a)/ - {"url": "a.test"}"#, ":1: `access` is missing"),
        ("r.aclj", r#"test,a)/ - {"access": "allow", "befor": "2010"}"#, "did you mean `before`?"),
        ("r.aclj", r#"test,a)/ - {"access": "block", "before": "soon"}"#, "`soon` is not a date"),
        ("r.aclj", r#"http://a.test/ - {"access": "block"}"#, "is not a SURT"),
        ("r.aclj", "test,a)/ - ", "is not a rule"),
        ("r.txt", "a.test\n\0\0\0", ":2: holds a NUL byte"),
        ("r.txt", "a.test,b.test", "is not a URL"),
        ("r.txt", "-(test,a,", "takes an entry away"),
    ] {
        let error =
            try_load(name, text).err().unwrap_or_else(|| panic!("{text} loaded")).to_string();
        assert!(error.contains(want), "{text}: {error}");
    }
}
