import { Link, useLoaderData } from "react-router";

export const loader = () => fetch("/api/stations.json");

export function Component() {
  const links = useLoaderData().map(({ id, name }) => <li key={id}><Link to={id}>{name}</Link></li>);
  return <><h1>All stations</h1><ul>{links}</ul></>;
}
