import { Body, Button, Container, Heading, Html, Link, Text } from "@react-email/components";

export function Assigned(props: { name: string; by: string; title: string; url: string; unsubscribeUrl?: string }) {
  return (
    <Html lang="en">
      <Body style={{ fontFamily: "sans-serif" }}>
        <Container>
          <Text>{`Hello ${props.name}, ${props.by} assigned you an issue.`}</Text>
          <Heading as="h2">{props.title}</Heading>
          <Button
            href={props.url}
            style={{ background: "#2f54d4", color: "#fff", padding: "12px 24px", borderRadius: 8 }}
          >
            Open the issue
          </Button>
          {props.unsubscribeUrl && (
            <Text>
              <Link href={props.unsubscribeUrl}>Unsubscribe</Link>
            </Text>
          )}
        </Container>
      </Body>
    </Html>
  );
}
